# The replicas share the partitions, so more than `partitions` add nothing.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tocsin-detect
spec:
  replicas: 2
  selector:
    matchLabels: &labels {app.kubernetes.io/name: tocsin, app.kubernetes.io/component: detect}
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # They would set TOCSIN_PORT to a URL.
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: detect
          image: tocsin:local
          env:
            - {name: TOCSIN_ROLE, value: detect}
            - {name: TOCSIN_CONFIG, value: /etc/tocsin/tocsin.yaml}
            - {name: NUMBA_CACHE_DIR, value: /tmp/numba}
          envFrom: [{secretRef: {name: tocsin}}]
          # A new pod compiles the detectors before its first heartbeat.
          startupProbe:
            exec: {command: [python, /opt/tocsin/probe.py]}
            periodSeconds: 5
            timeoutSeconds: 10
            failureThreshold: 120
          livenessProbe:
            exec: {command: [python, /opt/tocsin/probe.py]}
            periodSeconds: 20
            timeoutSeconds: 10
          resources:
            requests: {cpu: 500m, memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/tocsin, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: tocsin}}
        - {name: scratch, emptyDir: {}}
